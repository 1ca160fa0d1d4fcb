import { IsEmail, IsInt, Matches, Max, Min } from 'class-validator';

class SkuDto {
  @Matches(/^[a-z0-9-]{1,40}$/)
  sku!: string;
}

export class PlaceOrderDto extends SkuDto {
  @IsEmail()
  email!: string;

  @IsInt()
  @Min(1)
  @Max(1000)
  quantity!: number;
}

export class StockDto extends SkuDto {
  @IsInt()
  @Min(0)
  @Max(1_000_000)
  stock!: number;
}
